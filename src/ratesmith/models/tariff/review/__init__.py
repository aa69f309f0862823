"""`prior`, `max_change`, `controls`, `large_loss` and `locations`, before and after the steps."""
