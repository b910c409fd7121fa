"""The wide benchmark: many real tasks with few seeds, scored by hypervolume regret."""
