"""From the totals of finished runs to intervals and a verdict."""
