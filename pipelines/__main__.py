"""`python -m pipelines` is the `areaframe` command."""

from pipelines.cli import main

if __name__ == "__main__":
    main()
