half_life: 7 days
