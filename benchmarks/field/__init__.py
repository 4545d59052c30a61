"""Robust models of the kind and size found in applied papers, and the C&CG that a user would write for two of them.

A seed fixes an instance through the order of the random draws, so a change to that order changes every known value.
"""

from . import fleet
from .building import building
from .by_hand import location_by_hand, microgrid_by_hand
from .capacity import capacity_expansion
from .hydro import hydro_thermal
from .inventory import fixed_lots, perishable, products, yields
from .location import location_data, location_declared, location_transportation
from .lot_sizing import lot_sizing
from .microgrid import microgrid_multistage, microgrid_two_stage
from .network import network_design
from .newsvendor import newsvendor, newsvendor_data
from .portfolio import portfolio
from .rebalancing import rebalancing
from .relief import relief
from .rostering import rostering
from .sizes import sizes
from .supply_chain import supply_chain

__all__ = [
    "building",
    "capacity_expansion",
    "fixed_lots",
    "fleet",
    "hydro_thermal",
    "location_by_hand",
    "location_data",
    "location_declared",
    "location_transportation",
    "lot_sizing",
    "microgrid_by_hand",
    "microgrid_multistage",
    "microgrid_two_stage",
    "network_design",
    "newsvendor",
    "newsvendor_data",
    "perishable",
    "portfolio",
    "products",
    "rebalancing",
    "relief",
    "rostering",
    "sizes",
    "supply_chain",
    "yields",
]
