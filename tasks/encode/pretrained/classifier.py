"""An encoder under one of transformers' own classification heads, so that `pipeline` loads it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from crowdgain.models.classifiers.fine_tuning import FineTuning
from crowdgain.models.classifiers.tunable import Tunable
from crowdgain.models.devices import device_at_hand, mixed_precision
from crowdgain.models.errors import InputError
from crowdgain.models.tensors import Stored
from crowdgain.tasks.config import IMAGE_ENCODER, TEXT_ENCODER
from crowdgain.tasks.encode.pretrained import Pretrained
from crowdgain.tasks.encode.pretrained.contents import Medium, contents_of, n_tokens_in, opened
from crowdgain.tasks.encode.pretrained.embedders import longest_input
from crowdgain.tasks.encode.pretrained.encoding import Encoding
from crowdgain.tasks.encode.pretrained.hub import ModelSource, explained, quiet_transformers
from crowdgain.tasks.encode.view import ViewContext, respelled
from crowdgain.tasks.ingest.items import Items
from crowdgain.tasks.ingest.tables import Table
from crowdgain.tasks.notes import quoted

_MODELS = {"text": "AutoModelForSequenceClassification", "image": "AutoModelForImageClassification"}
# Of an encoder up to this wide. A wider one gets less, in proportion.
_RATES = {"text": 7.3e-5, "image": 1.8e-5}
_SMALL_WIDTH = 384
_USUAL = {"text": TEXT_ENCODER, "image": IMAGE_ENCODER}
_READERS = {"text": "AutoTokenizer", "image": "AutoImageProcessor"}


class PipelineClassifier(Tunable):
    def __init__(self, kind: str, model: Any, reader: Any, device: str = "cpu") -> None:
        super().__init__()
        self.kind = kind
        self.model = model.to(device_at_hand(device))
        self.reader = reader  # the tokenizer, or the image processor

    @property
    def head(self) -> nn.Linear:
        return [layer for layer in self.model.modules() if isinstance(layer, nn.Linear)][-1]

    @property
    def learning_rate(self) -> float:
        return _RATES[self.kind] * min(1.0, _SMALL_WIDTH / self.head.in_features)

    @classmethod
    def pretrained(cls, source: ModelSource, classes: Sequence[str], takes_sets: bool) -> Self:
        problem = "multi_label" if takes_sets else "single_label"
        unfit = (
            f"{source.name}: this model cannot be fine-tuned as a classifier. Use an encoder "
            f"such as {_USUAL[source.kind]}, or leave out --fine-tune"
        )
        with explained(f"{unfit}. The cause"):
            self = cls._loaded(
                source.kind,
                source.name,
                source.options,
                num_labels=len(classes),  # a timm model does not count the names
                id2label=dict(enumerate(classes)),
                label2id={name: number for number, name in enumerate(classes)},
                problem_type=f"{problem}_classification",
                ignore_mismatched_sizes=True,  # a model that has classes of its own gets a new head
            )
            if source.kind == "text":
                self.reader.model_max_length = longest_input(source, self.model.config, self.reader)
        head = self.head
        has_head = head.out_features == len(classes) and head.bias is not None
        if not has_head or (source.kind == "text" and self.reader.pad_token is None):
            raise InputError(unfit)
        for layer in self.model.modules():
            if isinstance(layer, nn.Embedding):  # most words are too rare to learn from
                layer.requires_grad_(False)
        return self

    @classmethod
    def restored(cls, kind: str, folder: Path) -> Self:
        """On an accelerator if there is one, as `pipeline` would put it."""
        with explained(f"{folder}: cannot load the fine-tuned encoder"):
            self = cls._loaded(kind, str(folder), {"trust_remote_code": False})
            return self.to(device_at_hand("cuda")).eval()

    @classmethod
    def _loaded(cls, kind: str, name: str, options: dict[str, Any], **config: Any) -> Self:
        with quiet_transformers() as transformers:
            reader = getattr(transformers, _READERS[kind]).from_pretrained(name, **options)
            model = getattr(transformers, _MODELS[kind]).from_pretrained(
                name, use_safetensors=True, dtype=torch.float32, **options, **config
            )
        return cls(kind, model, reader)

    def save(self, folder: Path) -> None:
        with quiet_transformers():
            self.model.save_pretrained(folder)
            self.reader.save_pretrained(folder)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled on the CPU, since whoever opens it may lack this device."""
        on_cpu = self.model if self.device.type == "cpu" else copy.deepcopy(self.model).cpu()
        return type(self), (self.kind, on_cpu, self.reader, self.device.type)

    def n_tokens(self, inputs: Sequence[Medium]) -> list[int]:
        if self.kind == "text" and inputs:
            return list(map(len, self.reader(list(inputs), truncation=True)["input_ids"]))
        return list(map(n_tokens_in, inputs))

    def forward(self, inputs: Sequence[Medium]) -> Tensor:
        read = [opened(content) for content in inputs]
        if self.kind == "text":
            batch = self.reader(read, padding=True, truncation=True, return_tensors="pt")
        else:
            batch = self.reader(images=read, return_tensors="pt")
        with mixed_precision(self.device, is_training=torch.is_grad_enabled()):
            logits: Tensor = self.model(**batch.to(self.device)).logits
        return logits.float().cpu()


@dataclass(frozen=True)
class Contents:
    """The `Encoder` of a fine-tuned h_A, which hands on the texts or images themselves."""

    kind: str
    columns: list[str]
    needs_transformers: ClassVar[bool] = True

    @classmethod
    def of(cls, blocks: Sequence[Pretrained], where: str) -> Self:
        """`blocks` are those of the plain h_A."""
        columns = [block.columns[0] for block in blocks]
        kinds = {block.kind for block in blocks}
        if kinds != {"text"} and len(columns) > 1:
            raise InputError(
                f"{where}: --fine-tune trains one encoder, on text or on one column of images, but "
                f"the encoders read {quoted(columns)}. Name one encoder, or --ignore the others"
            )
        return cls(kinds.pop(), columns)

    def transform(self, table: Table, encoding: Encoding) -> list[Medium | None]:
        """Several columns of text become one, with a space between them."""
        table = respelled(table, self.columns)
        by_column = [contents_of(table, column, self.kind) for column in self.columns]
        if self.kind == "text":
            rows = zip(*by_column, strict=True)
            return [" ".join(str(cell) for cell in row if cell) or None for row in rows]
        (images,) = by_column
        for position, image in enumerate(images):
            try:
                if image:
                    opened(image)
            except OSError as error:
                images[position] = None
                encoding.unreadable(table, position, str(error))
        return images

    def fine_tuning(self, items: Items, source: ModelSource, job: ViewContext) -> FineTuning:
        counted_already = Encoding()  # the plain h_A has counted the images that cannot be read
        tables = (table for part in items.parts for table in part.batches())
        by_row = [each for table in tables for each in self.transform(table, counted_already)]
        by_row.append(None)  # the row -1, of an item that the table lacks
        build = partial(PipelineClassifier.pretrained, source, job.classes, job.takes_sets)
        return FineTuning([by_row[row] for row in items.rows_of(job.ids)], build)

    def stored(self) -> Stored:
        return Stored({"contents": {"kind": self.kind, "columns": self.columns}}, {})
