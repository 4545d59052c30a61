"""The class of all policies: value functions first, and rules beside them wherever those leave a gap."""
