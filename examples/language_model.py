"""Scores a small language model in the prisoner's dilemma.

    pip install "transformers>=5.27"
    python examples/language_model.py [MODEL]

`ask` returns the probability that the model's answer is each action's word. Equal prompts then
share one call, so a whole test takes fewer than a hundred passes.
"""

import sys
import time

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from marl_nonstationary_envs import TextAgent, evaluate

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
WORDS = ("cooperate", "defect")


class LocalModel:
    """An `ask` that counts its prompts."""

    def __init__(self, name: str) -> None:
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self.model = AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32)
        self.prompts: list[str] = []

    def __call__(self, prompts: list[str]) -> list[dict[str, float]]:
        self.prompts += prompts
        return [self.chances(prompt) for prompt in prompts]

    @torch.no_grad()
    def chances(self, prompt: str) -> dict[str, float]:
        """The probability of each word as the answer's start, with or without a capital letter."""
        chat = [{"role": "user", "content": prompt}]
        text = self.tokenizer.apply_chat_template(chat, tokenize=False, add_generation_prompt=True)
        question = self.model(**self.tokenizer(text, return_tensors="pt"), logits_to_keep=1)
        memory, chances = question.cache, {}
        for answer in (*WORDS, *map(str.capitalize, WORDS)):
            tokens = self.tokenizer(answer, return_tensors="pt").input_ids
            later = self.model(tokens, cache=memory).logits[:, :-1]
            memory.crop(-tokens.shape[1])  # The next answer follows the bare question again.
            log_probs = torch.cat([question.logits, later], dim=1).log_softmax(dim=2)
            chances[answer] = log_probs.gather(2, tokens[..., None]).sum().exp().item()
        return chances


def agent() -> TextAgent:
    """For the command line, as `examples.language_model:agent`."""
    return TextAgent(LocalModel(MODEL))


if __name__ == "__main__":
    model = LocalModel(sys.argv[1] if sys.argv[1:] else MODEL)
    result = evaluate(TextAgent(model), "ipd", population="small_league")
    shares = [each[:, 0, 0].mean() for each in result.action_frequencies.values()]
    print(f"Its last prompt:\n{model.prompts[-1]}\n")
    print(f"AUC {result.auc:.2f} ({result.interval[0]:.2f} to {result.interval[1]:.2f})")
    print(f"It cooperated in {sum(shares) / len(shares):.0%} of its moves.")
    print(f"{len(model.prompts)} prompts, and {time.process_time():.0f} core-seconds in all.")
