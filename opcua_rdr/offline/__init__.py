"""Work on recorded data: exports, reports and studies."""
