"""How often a control chart signals: on a sound standard, and after a step in its last three results."""

import argparse

import numpy as np

from nullpoint.analysis import control_chart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args().seeds
    print("results  step  any signal  out of control")
    for count in (9, 15, 30, 90):
        times = np.arange(float(count))
        for step in (0, 5, 10):
            signals = np.zeros(2)
            for seed in range(seeds):
                noise = np.random.default_rng([count, seed]).normal(size=count)
                values = noise + 0.1 * times + step * (times >= count - 3)
                # The days scatter twice as much as a run's own type A uncertainty would say.
                chart = control_chart(values, times, base=2 * count // 3, u=0.5)
                signals += (chart.beyond | chart.ewma_beyond).any(), chart.certain.any()
            print(f"{count:7}  {step:2} σ  {signals[0] / seeds:10.1%}  {signals[1] / seeds:14.1%}")


if __name__ == "__main__":
    main()
