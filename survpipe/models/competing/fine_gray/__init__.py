"""Fine and Gray's model of the cumulative incidence of one cause."""
