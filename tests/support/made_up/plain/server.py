from gridring.links.command_decoder import CommandDecoder
from gridring.links.listener import Listener


async def serve(table, context):
    names = {it.address: name for name, it in context.points.items()}

    async def talk(connection):
        decoder = CommandDecoder(context)
        while True:
            address, *value = (await connection.read(100)).split()
            name = names[int(address)]
            if value:
                context.submit(decoder.write_point(name, float(value[0])), lambda _: None)
            await connection.write(f"{context.values().get(name)}\n".encode())

    await Listener(table, context, talk).run()
