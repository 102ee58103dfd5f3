"""The colours of all plots."""

BLUE, INK, GREY, ORANGE, RED = "#1f6fb2", "#1c2530", "#8a94a0", "#c8641b", "#b3261e"
MUTED = "#59636e"
