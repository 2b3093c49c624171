"""Train, check and deploy cruise and platoon controllers."""

import sys

from cacc.support.moved import MovedFinder

sys.meta_path.insert(0, MovedFinder())
