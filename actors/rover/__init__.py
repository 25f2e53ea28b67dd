"""The rover: it steers from a range image, and plans on an elevation map where that fails."""
