"""The window: Qt widgets and vispy views over the model."""
