"""From market quotes to an exposure cube, for users who have no risk engine."""

from pathlib import Path

from dro_xva.market.hull_white import HullWhite
from dro_xva.market.quotes import Market
from dro_xva.market.quotes_toml import read_market
from dro_xva.market.simulation import Simulation, simulate

#: The paper's quotes and swaps, as market files.
PAPER_FOLDER = Path(__file__).with_name("paper")

__all__ = ["PAPER_FOLDER", "HullWhite", "Market", "Simulation", "read_market", "simulate"]
