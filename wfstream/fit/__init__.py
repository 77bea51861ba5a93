"""From users' files to scenarios (`fitting`) and advice (`advice`).

Each of these imports only from those before it: `reading`, `tables`, `auctions`, `reports`, `advising`.
"""
