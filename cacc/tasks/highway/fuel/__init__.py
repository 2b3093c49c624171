"""What a platoon of trucks saves on a route, with its real controller and guard."""
