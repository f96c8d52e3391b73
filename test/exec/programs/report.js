// What a program was given, by the network and by its SDK. Import it before any SDK.
const responses = [];
const { fetch } = globalThis;
globalThis.fetch = async (url, init) => {
  const response = await fetch(url, init);
  const { status, statusText } = response;
  const headers = [...response.headers].filter(([name]) => name !== 'connection' && name !== 'keep-alive');
  const received = response.clone().arrayBuffer();
  responses.push(
    received.then((bytes) => ({ status, statusText, headers, body: Buffer.from(bytes).toString('latin1') })),
  );
  return response;
};

export function newConversation(model) {
  const conversation = { model, question: `When is the tide, ${model}?`, texts: [], tools: [], input: 0, output: 0 };
  return Object.assign(conversation, {
    answered(text, input, output) {
      conversation.texts.push(text);
      conversation.input += input;
      conversation.output += output;
    },
    runTool(name, input) {
      const output = `High tide in ${input.port}, for ${model}`;
      conversation.tools.push({ name, input, output });
      return output;
    },
  });
}

export async function report(conversations) {
  const received = (await Promise.all(responses)).map((response) => JSON.stringify(response)).sort();
  console.log(JSON.stringify({ conversations, received }));
}
