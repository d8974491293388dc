"""Who outbids a campaign in the present window, so that its status can say why it spends little."""

from stream_alloc.core.errors import quoted


class Rivals:
    def __init__(self) -> None:
        self.outbid = 0
        # Boyer and Moore's vote, which ends on the sibling that has a majority, if one has.
        self.leader = ""
        self.lead = 0

    def lost_to(self, sibling: str) -> None:
        self.outbid += 1
        if not self.lead:
            self.leader = sibling
        self.lead += 1 if sibling == self.leader else -1

    def note(self, bids: int) -> str | None:
        """A note, if it was outbid more often than it bid."""
        if self.outbid <= bids:
            return None
        share = self.outbid / (self.outbid + bids)
        return (
            f"campaigns on its stream, above all {quoted(self.leader, 200)}, outbid it in {share:.0%} of its auctions; "
            "give it auctions of its own, or lower its amount"
        )
