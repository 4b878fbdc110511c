"""Values where people measure them, from the temperatures and the fluxes of a step."""
