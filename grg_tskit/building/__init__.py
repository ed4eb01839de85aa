"""From trees and from calls to a graph, and the choice of a part of any source."""
