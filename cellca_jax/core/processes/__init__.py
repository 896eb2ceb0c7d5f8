"""The biology, written once for every layout and device.

A process is shown some cells and a tick, and says what each of them does. How cells are stored, found and
moved is the business of a layout. `share(rule, …)` is the value of a rule's formula, from 0 to 1.
`tick.mark(x)` is just x, and may be read as such.

Read `migrate` and `grow` first, then `divide`, `die` and `switch`, and `fates`, which joins those three.
`drift`, `variables`, `fields` and `events` go beyond the paper.
"""
