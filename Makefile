PYTHON ?= python3
BIN := .venv/bin
TORCH_BIN := .venv-torch/bin

.PHONY: demo demo-torch docs quick test test-tuned test-torch lint

demo: .venv/.ready
	$(BIN)/sionna-cp compare examples/demo.toml --out "results/demo-{id}"

demo-torch: .venv-torch/.ready
	$(TORCH_BIN)/sionna-cp compare examples/demo.toml --out "results/demo-{id}"

docs: .venv/.ready
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/docs
	@echo "The manual is in build/docs/index.html."

PYTEST := pytest -q -n 2 --dist worksteal

# Each of the two test processes has one core, so BLAS's own threads would only spin. Compiling
# allocates many small blocks, which is faster if the C library keeps what is freed. Leave
# tcache_count alone, as a large one splits the heap until PyTorch's tests run out of memory.
MALLOC := hugetlb=1 top_pad=67108864 mmap_threshold=33554432 trim_threshold=268435456
quick test test-tuned test-torch: export OPENBLAS_NUM_THREADS = 1
quick test test-tuned test-torch: export GLIBC_TUNABLES = $(shell printf 'glibc.malloc.%s:' $(MALLOC))

# For the edit loop: the options, the codebooks, the results, and one run of each stage.
QUICK := tests/test_layout.py tests/scenarios/test_scenario.py tests/results/test_results.py \
	tests/results/test_corrections.py tests/codebooks/test_contract.py tests/codebooks/test_cp.py \
	tests/search/test_best_codeword.py tests/channels/test_tdl.py tests/link/test_harq.py \
	tests/link/users/test_decoded.py tests/link/test_similarity.py

quick: .venv/.ready
	$(BIN)/$(PYTEST) $(QUICK)

# TensorFlow never frees compiled code, so the tests run in three parts to bound their memory.
CODEBOOKS := tests/codebooks tests/search
LINK := tests/channels tests/layers tests/link

test: .venv/.ready
	$(BIN)/$(PYTEST) -m "not default_xla" $(CODEBOOKS)
	$(BIN)/$(PYTEST) -m "not default_xla" $(LINK)
	$(BIN)/$(PYTEST) -m "not default_xla" $(addprefix --ignore=,$(CODEBOOKS) $(LINK))

# `make test` compiles in a quicker way than users do. This runs the tests that it leaves out, and
# three of its files again, on the code that users get.
TUNED := default_xla or test_contract.py or test_backend.py or test_receiver.py

test-tuned: .venv/.ready
	XLA_FLAGS= $(BIN)/$(PYTEST) -k "$(TUNED)"

# The options, the statistics and the plots use no framework, so they are tested only once.
STUDIES := tests/studies tests/test_examples.py

test-torch: .venv-torch/.ready
	KERAS_BACKEND=torch $(TORCH_BIN)/$(PYTEST) $(CODEBOOKS) $(LINK) $(STUDIES)

lint: .venv/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[dev,docs]"
	touch $@

# The package goes in without its dependencies, which would replace Sionna 2 by Sionna 1.
.venv-torch/.ready: pyproject.toml constraints.txt requirements-torch.txt
	$(PYTHON) -m venv .venv-torch
	$(TORCH_BIN)/pip install -q -c constraints.txt -r requirements-torch.txt
	$(TORCH_BIN)/pip install -q --no-deps -e .
	touch $@
