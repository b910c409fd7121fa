"""The space being searched: its axes, its real settings, and where a suggestion may go."""
