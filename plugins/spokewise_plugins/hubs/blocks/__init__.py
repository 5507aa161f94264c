"""The blocks of hub problems, each with the routines that its model, its cuts and its specialists share."""
