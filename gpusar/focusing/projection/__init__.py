"""What backprojection and polar format share: pixels as points in space, apertures, and range profiles."""
