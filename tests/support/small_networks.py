"""Networks as users write them, small enough to train in a moment."""

from torch import nn


class Small(nn.Module):
    def __init__(self, in_channels=1, n_outputs=2, dropout=0.1):
        super().__init__()
        self.body = nn.Sequential(nn.Conv1d(in_channels, 8, 7), nn.BatchNorm1d(8), nn.ReLU())
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Linear(8, n_outputs)

    def forward(self, x):
        return self.head(self.dropout(self.body(x).mean(dim=2)))


class Encoder(Small):
    def __init__(self):
        super().__init__()
        del self.head

    def forward(self, x):
        return self.body(x).mean(dim=2)


def returning(change, outputs=2):
    """A class with a fixed number of outputs, which go through `change`."""

    class Changed(Small):
        def __init__(self):
            super().__init__(n_outputs=outputs)

        def forward(self, x):
            return change(super().forward(x))

    return Changed
