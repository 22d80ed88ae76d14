<!-- A sewage pump station. The PLC starts and stops the pumps; this plant tells it the levels, the duty pump and the tariff. -->
<plant name="Pump station" version="1" scan="1s" timezone="Europe/Madrid">
  <logs path="../logs"/>

  <links>
    <modbus name="plc" host="127.0.0.1:5020"/>
  </links>

  <tags history="true">
    <tag name="well.level" description="Wet well" link="plc" input="0" factor="0.001" unit="m" min="0" max="5" decimals="2" history-deadband="0.01"/>
    <tag name="flow" description="Discharge" link="plc" input="1" factor="0.1" unit="m³/h" min="0" max="500" decimals="0"/>

    <tag name="level.stop" description="Stop level" link="plc" holding="2" factor="0.001" unit="m" min="0.5" max="4.5" decimals="2" writable="true" write-role="engineer"/>
    <tag name="level.duty" description="Duty starts" link="plc" holding="3" factor="0.001" unit="m" min="0.5" max="4.5" decimals="2" writable="true" write-role="engineer"/>
    <tag name="level.night" description="Duty starts at night" link="plc" holding="4" factor="0.001" unit="m" min="0.5" max="4.5" decimals="2" writable="true" write-role="engineer"/>
    <tag name="level.assist" description="Assist starts" link="plc" holding="5" factor="0.001" unit="m" min="0.5" max="4.5" decimals="2" writable="true" write-role="engineer"/>
    <tag name="level.standby" description="Standby starts" link="plc" holding="6" factor="0.001" unit="m" min="0.5" max="4.5" decimals="2" writable="true" write-role="engineer"/>
  </tags>

  <tags hidden="true">
    <tag name="plc.heartbeat" link="plc" holding="0" writable="true" write-role="none"/>
    <tag name="plc.duty" link="plc" holding="1" writable="true" write-role="none"/>
    <tag name="plc.night" link="plc" coil="0" writable="true" write-role="none"/>
  </tags>

  <tags>
    <tag name="duty" description="Duty pump" type="u16" value="1" states="1=Pump 1, 2=Pump 2, 3=Pump 3" retain="true" history="true"/>
    <tag name="night" description="Night tariff" history="true">
      <schedule><on days="mon-fri" from="00:00" to="08:00"/><on days="sat, sun" from="00:00" to="24:00"/></schedule>
    </tag>
    <tag name="limit.high" description="High level alarm" value="4" unit="m" min="1" max="5" decimals="2" retain="true"/>
    <tag name="limit.low" description="Low level alarm" value="0.4" unit="m" min="0" max="1" decimals="2" retain="true"/>
    <tag name="volume.day" description="Volume of the day" unit="m³" decimals="0"><total kind="integral" of="flow" per="1h" reset="day"/></tag>
    <tag name="volume.month" description="Volume of the month" unit="m³" decimals="0"><total kind="integral" of="flow" per="1h" reset="month"/></tag>
  </tags>

  <template name="pump" parameters="n">
    <tags history="true">
      <tag name="pump{n}.current" description="Pump {n} current" link="plc" input="{n*10}" factor="0.1" unit="A" min="0" max="40" decimals="1"/>
      <tag name="pump{n}.state" description="Pump {n}" link="plc" input="{n*10+1}" states="0=Stopped, 1=Starting, 2=Running, 3=Fault"/>
      <tag name="pump{n}.faults" link="plc" input="{n*10+2}" hidden="true"/>
      <tag name="pump{n}.mode" description="Pump {n} mode" link="plc" holding="{n*10}" writable="true" states="1=Hand, 0=Off, 2=Auto"/>
      <tag name="pump{n}.reset" description="Pump {n} reset" link="plc" coil="{n}" pulse="2s" history="false"/>
    </tags>
    <tags>
      <tag name="pump{n}.running" expr="pump{n}.state == 2" hidden="true"/>
      <tag name="pump{n}.hours" description="Pump {n} hours" unit="h" decimals="1"><total kind="runtime" of="pump{n}.running" reset="day"/></tag>
      <tag name="pump{n}.starts" description="Pump {n} starts"><total kind="starts" of="pump{n}.running" reset="day"/></tag>
    </tags>
    <alarms>
      <alarm name="pump{n}.fault" tags="pump{n}.faults" priority="high" message="Pump {n}"
             bits="0=Overload, 1=Motor too hot, 2=Seal leak, 3=Dry run, 4=Phase lost, 5=No flow, 15=Emergency stop"
             help="The next pump takes over. Find the cause, and then press the pump's reset."/>
    </alarms>
  </template>
  <use template="pump" for="n in 1-3"/>

  <adapters>
    <continuous tag="duty" to="plc.duty" write-on-start="true" hold="true"/>
    <continuous tag="night" to="plc.night" write-on-start="true" hold="true"/>
  </adapters>

  <alarms>
    <alarm name="well.high" tags="well.level" type="maxmax" value-from="limit.high" deadband="0.2" delay="5s" priority="critical"
           message="The well may overflow" help="Put a stopped pump in Hand. If the level still rises, call for a tanker."/>
    <alarm name="well.low" tags="well.level" type="min" value-from="limit.low" deadband="0.1" delay="5s"
           message="The well is nearly dry" help="Take any pump out of Hand."/>
  </alarms>

  <recipes name="season" tags="level.stop, level.duty, level.night, level.assist, level.standby">
    <recipe name="Summer" values="0.8, 2.2, 1.6, 2.8, 3.4"/>
    <recipe name="Winter" values="0.7, 1.8, 1.4, 2.3, 2.9"/>
  </recipes>

  <scripts>
    <script name="heartbeat" every="5s">
      if is_good("plc.heartbeat") { write("plc.heartbeat", (plc.heartbeat + 1) % 65536); }
    </script>
    <script name="rotation" at="06:00" days="mon" make-up="true">write("duty", duty % 3 + 1);</script>
  </scripts>

  <reports>
    <report name="daily" title="Daily report" every="day" at="06:00" format="pdf, xlsx" mail="mail"
            tags="volume.day, well.level, flow, pump1.hours, pump2.hours, pump3.hours, pump1.starts, pump2.starts, pump3.starts"/>
    <report name="monthly" title="Monthly report" every="month" at="06:00" format="pdf, xlsx" mail="mail"
            tags="volume.month, well.level, pump1.hours, pump2.hours, pump3.hours"/>
  </reports>

  <model file="../scripts/plc.rhai" every="1s"/>

  <servers>
    <web listen="127.0.0.1:8080"/>
    <mail host="127.0.0.1:2525" from="station@example.org" to="works@example.org" priority="high"/>
  </servers>
</plant>
