from meta_bench.cli import main

if __name__ == "__main__":
    main(prog_name="meta-bench")
