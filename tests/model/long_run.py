"""`python -m tests.model.long_run 10000`: compare the product with the model on that many stories."""

import sys

from tests.model.comparison import Comparison


def main(count, first=0, comparison=Comparison):
    differing = []
    for seed in range(first, first + count):
        try:
            comparison(seed).run()
        except AssertionError as error:
            differing.append(seed)
            print(*error.__notes__ if count == 1 else [], f"seed {seed}: {error}", sep="\n", flush=True)
    print(f"{count - len(differing)} of {count} stories agree")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
