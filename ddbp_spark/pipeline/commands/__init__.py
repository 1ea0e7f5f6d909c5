"""The commands besides the main job, one to a module."""
