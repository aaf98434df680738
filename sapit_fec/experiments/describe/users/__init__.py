"""What decides the counts of users' own parts: their state, their code and their files."""
