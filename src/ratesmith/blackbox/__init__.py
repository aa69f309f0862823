"""Call any model, read trees, and measure effects, interactions and importance."""
