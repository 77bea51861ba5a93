"""Reading users' files into observations.

`tables` finds the rows and columns in a file. `reports` makes waterfalls of them, and `auctions` counts the
prices that were paid. `logs` makes events of logs of single requests.
`account` records what was read and assumed on the way, for the user to check.
"""
