"""Who enters, when each unit is treated, and why the others are left out."""
