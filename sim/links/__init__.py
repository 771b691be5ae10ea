"""How a simulated instrument is reached: a virtual wire, a loopback socket or a pty."""
