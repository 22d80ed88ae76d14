<!-- Seven wells on one 9600-baud line, offered to remote operators over PCI. The register map is an example. -->
<plant name="Gas lift server" version="1" scan="1s">
  <logs path="../logs"/>
  <accounts file="../logs/accounts.json"/>

  <template name="controller" parameters="n">
    <device name="well{n}" address="{n}">
      <records holding="1000" size="4" count="24"/>
    </device>
  </template>

  <template name="well" parameters="n">
    <tag name="well{n}.pffp" link="well{n}" holding="0" factor="0.1" unit="bar" history="true" record="2">
      <generator shape="sine" min="{n*3+52}" max="{n*3+62}" period="{n*7+60}s"/>
    </tag>
    <tag name="well{n}.qgi" link="well{n}" holding="1" unit="m³/d" history="true" record="3">
      <generator shape="sine" min="{n*300+3800}" max="{n*300+4200}" period="{n*3+40}s"/>
    </tag>
    <tag name="well{n}.on" link="well{n}" holding="2" bit="0" writable="true"><generator shape="sequence" values="true"/></tag>
    <tag name="well{n}.auto" link="well{n}" holding="3" bit="0" writable="true"><generator shape="sequence" values="true"/></tag>
    <use template="setting" tag="well{n}.target" well="{n}" at="4" max="10000" start="{n*300+4000}"/>
    <use template="setting" tag="well{n}.valve" well="{n}" at="5" max="100" start="40"/>
    <use template="setting" tag="well{n}.kp" well="{n}" at="6" max="20" start="1.2" factor="0.01"/>
    <use template="setting" tag="well{n}.ti" well="{n}" at="7" max="600" start="30"/>
    <use template="setting" tag="well{n}.td" well="{n}" at="8" max="60" start="0"/>
    <use template="setting" tag="well{n}.zero" well="{n}" at="9" max="5000" start="0"/>
    <use template="setting" tag="well{n}.full" well="{n}" at="10" max="20000" start="10000"/>
  </template>

  <template name="setting" parameters="tag, well, at, max, start, factor=1">
    <tag name="{tag}" link="well{well}" holding="{at}" factor="{factor}" min="0" max="{max}" writable="true">
      <generator shape="sequence" values="{start}"/>
    </tag>
  </template>

  <template name="limit" parameters="n">
    <alarm name="pressure{n}" tags="well{n}.pffp" type="max" value="82" deadband="2" message="Well {n}: the bottom-hole pressure is high"/>
  </template>

  <template name="station" parameters="n">
    <station number="{n}" device="well{n}" scan-at="06:00, 18:00"/>
  </template>

  <links>
    <modbus name="radio" port="../logs/line" baudrate="9600" timeout="300ms" turnaround="5ms">
      <use template="controller" for="n in 1-7"/>
    </modbus>
  </links>

  <tags><use template="well" for="n in 1-7"/></tags>
  <alarms><use template="limit" for="n in 1-7"/></alarms>
  <scripts><script name="shut-in" on="button" file="../scripts/shut-in.rhai"/></scripts>

  <servers>
    <pci listen="127.0.0.1:5050">
      <use template="station" for="n in 1-7"/>
      <function name="READ_PFFP" code="256" read="{station}.pffp"/>
      <function name="READ_QGI" code="257" read="{station}.qgi"/>
      <function name="RANGE_QGI" code="258" write="{station}.zero, {station}.full"/>
      <function name="PID_QGI" code="259" write="{station}.kp, {station}.ti, {station}.td"/>
      <function name="SHUT_IN" code="260" script="shut-in"/>
    </pci>
  </servers>
</plant>
