"""A result's plots. Each is described once, and drawn as SVG for pages or with matplotlib for papers."""
