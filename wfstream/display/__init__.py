"""Shows results to a reader: tables for the terminal, and HTML pages with plots."""
