"""What `explain` computes and draws."""
