"""Tables as people save them: compressed or not, in any encoding, as text, workbook or JSON."""
