"""Prices won in auctions, counted from iPinYou logs or from a table."""
