"""Result folders: what they hold, who may write to them, and how their runs resume."""
