"""Tables as people save them: compressed or not, in any encoding, as text, workbook or JSON.

A file passes through these steps, which `sources` joins:

1. `wfstream.archives` unpacks it, and `wfstream.filekinds` says that it is a table.
2. `table` finds its header and rows, with `encodings`, `delimited`, `json_records` or `workbook`.
3. `layouts` recognises the vendor, and so the field that each column holds.
4. `columns` gives each field as names or as numbers, with `names`, `numbers` and `currency`.

`completeness` then holds the rows against what `envelopes` found around them: pages, footers and totals.
"""
