"""Recurrent events: reading them, their mean count, and their true values in a simulation."""
