"""Reading our own logs back: summarising, auditing and verifying them."""
