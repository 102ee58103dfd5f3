"""All HTML and plots, and the one definition of each table column."""
