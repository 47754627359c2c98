"""The groups of flags, apart from the commands so that parsing imports little."""
