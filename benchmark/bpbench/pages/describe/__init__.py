"""What `data describe` reports and draws."""
