"""Prices won in auctions, from iPinYou logs or a table, and the markets fitted to them."""
