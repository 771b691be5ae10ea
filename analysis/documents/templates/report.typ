// Every string of the report arrives as data, so none of it is ever read as markup.
#let report = json(bytes(sys.inputs.content))
#let accent = rgb("#0b3c6b")
#let red = rgb("#a61c00")

#let head = report.head
#let running = if head == none { report.title } else { report.title + " " + head.number }

#set document(title: running)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, hyphenate: false, ligatures: false)
#set par(leading: 0.55em, spacing: 0.9em)
#set page(
  paper: "a4",
  margin: (x: 20mm, top: 24mm, bottom: 22mm),
  header: if report.banner != "" {
    block(width: 100%, stroke: 0.8pt + red, inset: 4pt, align(center, text(9pt, red, strong(report.banner))))
  },
  background: if report.mark != "" {
    rotate(-50deg, text(88pt, rgb("#a61c0012"), weight: "bold", report.mark.split(",").first()))
  },
  footer: context {
    set text(8pt, luma(90))
    line(length: 100%, stroke: 0.4pt + luma(160))
    v(-0.4em)
    let page = [Page #counter(page).display() of #counter(page).final().first()]
    grid(columns: (1fr, auto), gutter: 2em, running, [#report.software · #page])
  },
)
#show heading: set text(accent)
#show heading: set block(above: 1.5em, below: 0.8em)
#show heading.where(level: 1): set text(13pt)
#show heading.where(level: 2): set text(11pt)

// A path or a checksum has no space to break at.
#let breakable(longest, body) = {
  show regex("\S{" + str(longest) + ",}"): word => word.text.clusters().map(box).join()
  body
}

// A line never ends at the stroke of "(µV/V)".
#let whole-units(body) = {
  show regex("\(\S{1,12}\)"): box
  body
}

#let caption(kind, item, part: "") = text(9.5pt)[#strong[#kind #item.number#part.] #item.caption]

#let grid-of(item) = block(above: 1.3em, below: 1.3em, breakable: item.rows.len() > 15 or item.rows.flatten().any(cell => cell.len() > 60), {
  if item.caption != "" { block(sticky: true, below: 0.6em, caption("Table", item, part: item.part)) }
  set text(item.size * 1pt, number-width: "tabular")
  set par(leading: 0.35em)
  // Spare width is shared out, but a narrow table is not stretched over the page.
  let natural = item.widths.sum(default: 1) * item.size
  block(width: calc.min(482, natural * 1.5) * 1pt, breakable(31, table(
    columns: item.widths.map(width => width * 1fr),
    align: (x, y) => (if item.left.at(x) { left } else { right }) + (if y == 0 { bottom } else { top }),
    inset: (x: 0.4em, y: 0.36em),
    stroke: none,
    fill: (x, y) => if y > 0 and calc.even(y) { rgb("#0b3c6b0d") },
    table.header(table.hline(stroke: 0.8pt), ..item.header.map(name => strong(whole-units(name))), table.hline(stroke: 0.4pt)),
    ..item.rows.flatten().map(cell => table.cell(breakable: cell.len() > 400, cell)),
    table.hline(stroke: 0.8pt),
    ..if item.totals > 0 { (table.hline(y: item.rows.len() + 1 - item.totals, stroke: 0.4pt),) },
  )))
})

#if head != none {
  block(below: 16mm, grid(
    columns: (1fr, auto),
    gutter: 2em,
    align: horizon,
    breakable(45, {
      text(14pt, accent, weight: "bold", head.lines.first())
      for line in head.lines.slice(1) { linebreak() + line }
    }),
    if head.logo != "" {
      let logo = image.with(bytes(head.logo), format: "svg")
      context if measure(logo(height: 20mm)).width > 60mm { logo(width: 60mm) } else { logo(height: 20mm) }
    },
  ))
}
#block(below: 0.7em, text(19pt, accent, weight: "bold", breakable(45, report.title)))
#if head != none { block(below: 0.8em, text(13pt, accent, breakable(45, "No. " + head.number))) }
#line(length: 100%, stroke: 1pt + accent)

#for (at, item) in report.blocks.enumerate() {
  if item.kind == "heading" {
    heading(level: item.level, item.text)
  } else if item.kind == "paragraph" {
    // In a certificate, what defines a table's figures stays on the table's page.
    let next = report.blocks.at(at + 1, default: item)
    block(sticky: head != none and next.kind == "table", breakable(70, item.text))
  } else if item.kind == "notice" {
    block(width: 100%, fill: rgb("#fdf3e1"), stroke: (left: 2.5pt + rgb("#c77700")), inset: 7pt)[
      *Warning:* #breakable(70, item.text)
    ]
  } else if item.kind == "facts" {
    block(spacing: if head == none { 0.9em } else { 2em }, grid(
      columns: (28%, 1fr),
      column-gutter: 1em,
      row-gutter: if head == none { 0.6em } else { 1.2em },
      ..item.pairs.map(((name, value)) => (text(luma(70), breakable(26, name)), breakable(65, value))).flatten(),
    ))
  } else if item.kind == "signatures" {
    block(breakable: false, above: 2em, grid(
      columns: (1fr, 1fr),
      gutter: (14mm, 14mm),
      row-gutter: 4mm,
      ..item.names.map(name => {
        block(width: 100%, height: 18mm, below: 0.5em, inset: (bottom: 4pt), stroke: (bottom: 0.5pt), align(bottom, text(red, strong(item.void))))
        text(8pt, luma(90), "Signature and date") + linebreak() + breakable(35, name)
      }),
    ))
  } else if item.kind == "pagebreak" {
    pagebreak(weak: true)
  } else if item.kind == "table" {
    grid-of(item)
  } else {
    block(breakable: false, above: 1.3em, below: 1.3em, {
      block(below: 0.4em, image(bytes(item.svg), format: "svg", width: 100%))
      caption("Figure", item)
    })
  }
}
#if head != none { align(center, text(9pt, luma(90), breakable(45, "End of certificate " + head.number))) }
