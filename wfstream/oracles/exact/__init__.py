"""The methods that prove a waterfall optimal."""
