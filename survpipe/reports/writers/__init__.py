"""From a page's blocks to files."""
