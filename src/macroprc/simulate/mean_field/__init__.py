"""Steps the mean field in time, from a start and under a stimulus."""
