"""Prices from auctions, in iPinYou logs or in a table: counted, or recorded as a trace."""
