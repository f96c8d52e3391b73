"""Tool loops with the vendors' Python SDKs, all at once. Prints what the network and the SDKs gave it."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import anthropic
import httpx
import httpx2
import ollama
import openai
from google import genai

responses = []


def record(library):
    """Keeps each response's status, headers and bytes, before they are decompressed."""
    handle = library.HTTPTransport.handle_request

    def handle_request(transport, request):
        response = handle(transport, request)
        body = b"".join(response.stream)
        response.stream.close()
        response.stream = library.ByteStream(body)
        headers = sorted(pair for pair in response.headers.multi_items() if pair[0] not in ("connection", "keep-alive"))
        responses.append([response.status_code, headers, body.hex()])
        return response

    library.HTTPTransport.handle_request = handle_request


record(httpx)
record(httpx2)
claude, gpt, google = anthropic.Anthropic(), openai.OpenAI(), genai.Client(vertexai=False)


def anthropic_turn(model, history, run_tool):
    asked = {"model": model, "messages": history, "max_tokens": 99}
    if "stream" in model:
        with claude.messages.stream(**asked) as stream:
            message = stream.get_final_message()
    else:
        message = claude.messages.create(**asked)
    history.append({"role": "assistant", "content": message.content})
    for call in message.content[1:]:
        result = {"type": "tool_result", "tool_use_id": call.id, "content": run_tool(call.name, call.input)}
        history.append({"role": "user", "content": [result]})
    return message.content[0].text, message.usage.output_tokens


def chat_turn(model, history, run_tool):
    if "stream" in model:
        with gpt.chat.completions.stream(model=model, messages=history) as stream:
            completion = stream.get_final_completion()
    else:
        completion = gpt.chat.completions.create(model=model, messages=history)
    message = completion.choices[0].message
    history.append(message)
    for call in message.tool_calls or []:
        output = run_tool(call.function.name, json.loads(call.function.arguments))
        history.append({"role": "tool", "tool_call_id": call.id, "content": output})
    return message.content, completion.usage.completion_tokens


def responses_turn(model, history, run_tool):
    if "stream" in model:
        with gpt.responses.stream(model=model, input=history) as stream:
            response = stream.get_final_response()
    else:
        response = gpt.responses.create(model=model, input=history)
    history += response.output
    for call in response.output[1:]:
        output = run_tool(call.name, json.loads(call.arguments))
        history.append({"type": "function_call_output", "call_id": call.call_id, "output": output})
    return response.output_text, response.usage.output_tokens


def gemini_turn(model, history, run_tool):
    asked = {"model": model, "contents": [{"role": "user", "parts": [{"text": history[0]["content"]}]}, *history[1:]]}
    models = google.models
    chunks = list(models.generate_content_stream(**asked)) if "stream" in model else [models.generate_content(**asked)]
    parts = [part for chunk in chunks for part in chunk.candidates[0].content.parts]
    history.append({"role": "model", "parts": parts})
    for call in (part.function_call for part in parts if part.function_call):
        result = {"name": call.name, "response": {"output": run_tool(call.name, call.args)}}
        history.append({"role": "user", "parts": [{"function_response": result}]})
    return "".join(part.text or "" for part in parts), chunks[-1].usage_metadata.candidates_token_count


def ollama_turn(model, history, run_tool):
    chunks = list(ollama.chat(model, history, stream=True)) if "stream" in model else [ollama.chat(model, history)]
    text = "".join(chunk.message.content for chunk in chunks)
    calls = [call for chunk in chunks for call in chunk.message.tool_calls or []]
    history.append({"role": "assistant", "content": text, "tool_calls": calls})
    for function in (call.function for call in calls):
        output = run_tool(function.name, function.arguments)
        history.append({"role": "tool", "tool_name": function.name, "content": output})
    return text, chunks[-1].eval_count


TURNS = {
    "anthropic": anthropic_turn,
    "chat": chat_turn,
    "responses": responses_turn,
    "gemini": gemini_turn,
    "ollama": ollama_turn,
}


def converse(model):
    question, tools = f"When is the tide, {model}?", []

    def run_tool(name, arguments):
        tools.append([name, arguments, f"High tide in {arguments['port']}, for {model}"])
        return tools[-1][-1]

    history = [{"role": "user", "content": question}]
    answers = [TURNS[model.split("-")[0]](model, history, run_tool) for _ in range(3)]
    return {"question": question, "tools": tools, "answers": answers}


with ThreadPoolExecutor(8) as pool:
    conversations = list(pool.map(converse, sys.argv[1:]))
# Output to a pipe that does not block is cut short when the pipe is full.
assert os.get_blocking(1)
assert os.get_blocking(2)
print(json.dumps({"conversations": conversations, "received": sorted(responses)}))
